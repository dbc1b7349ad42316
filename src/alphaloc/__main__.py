from alphaloc.cli.entry import main

main()
