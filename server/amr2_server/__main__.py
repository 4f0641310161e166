from amr2_server.cli import main

main()
