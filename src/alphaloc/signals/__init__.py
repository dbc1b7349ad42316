"""Independent signals among one region's tests: conditional analysis and credible sets."""
