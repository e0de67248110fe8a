from sensord.cli.main import main

main()
