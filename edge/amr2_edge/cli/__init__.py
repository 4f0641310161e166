"""The ``amr2`` command. Each command is thin, and imports what it needs only when it runs."""

from amr2_edge.cli import (
    backup,
    calibrate,
    classify,
    demo,
    doctor,
    evaluate,
    events,
    init,
    learnt,
    models,
    plan,
    profile,
    results,
    run,
    score,
    states,
    status,
    summary,
    teach,
)
from amr2_shared.commands import Version, new_app, run_command

app = new_app("Label every image before a deadline, here and on the servers within reach.")


@app.callback()
def _options(version: Version = False) -> None:
    pass


for command in (
    demo.demo,
    teach.teach,
    classify.classify,
    score.score,
    init.init,
    doctor.doctor,
    run.run,
    status.status,
    states.states,
    summary.summary,
    learnt.learnt,
    results.results,
    events.events,
    backup.backup,
    backup.restore,
    profile.profile,
    calibrate.calibrate,
    plan.plan,
    evaluate.evaluate,
):
    app.command()(command)
app.add_typer(models.app, name="models")


def main() -> None:
    run_command(app, "amr2")
