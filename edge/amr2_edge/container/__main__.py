from amr2_edge.container.processor import check_processor
from amr2_shared.commands import run_command


def _main() -> None:
    check_processor()
    from amr2_edge.container.command import main  # it imports NumPy

    main()


run_command(_main, "amr2")
