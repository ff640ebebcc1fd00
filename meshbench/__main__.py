from meshbench.cli import main

main()
