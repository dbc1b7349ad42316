"""The examples that end each command's help."""

EXAMPLES = {
    "run": (
        "--bfile study --pheno traits.txt --covar covariates.txt --out results --report",
        "--vcf lines.vcf.gz --pheno yield.csv --kinship auto --loco --maf 0.05 --out results",
    ),
    "threshold": ("--bfile study --maf 0.01 --out level", "--corr correlations.txt --out level"),
    "adjust": (
        "'chr{chr}.regenie' --pfile 'chr{chr}' --out adjusted",
        "gemma.assoc.txt --bfile mice --kinship auto --pheno traits.txt --out adjusted",
    ),
    "permute": ("--bfile study --pheno traits.txt --resamples 20000 --out permuted",),
    "cis": ("--vcf genotypes.vcf.gz --pheno genes.bed.gz --covar covariates.txt --out eqtl --report",),
    "sets": ("--bfile study --pheno traits.txt --sets genes.gff3 --out genes",),
    "contrasts": ("--bfile study --pheno traits.txt --snp rs123 --out rs123",),
    "kinship": ("--bfile 'chr{chr}' --maf 0.01 --out study",),
    "combine": ("part.1 part.2 part.3 --out results",),
    "report": ("results --genes genes.gff3 --figures pdf",),
    "export": ("results --genome-assembly GRCh38 --out height.tsv.gz",),
    "compile": ("--quiet",),
    "demo": ("--report",),
}


def epilog(command: str) -> str:
    examples = EXAMPLES[command]
    return "\n\n".join(
        ["Examples:" if len(examples) > 1 else "Example:", *(f"alphaloc {command} {example}" for example in examples)]
    )
