from prognoser.cli import main

main()
