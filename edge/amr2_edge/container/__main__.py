from amr2_edge.container.command import main

main()
