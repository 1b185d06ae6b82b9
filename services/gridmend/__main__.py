from gridmend.cli.main import main

main()
