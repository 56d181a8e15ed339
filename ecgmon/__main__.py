from ecgmon.cli.main import main

main()
