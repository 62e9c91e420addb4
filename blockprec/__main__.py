from blockprec.cli import main

main()
