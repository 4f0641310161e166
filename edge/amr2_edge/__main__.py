from amr2_edge.cli import main

main()
