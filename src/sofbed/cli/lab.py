"""The commands that look after a lab."""

import sys
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

import sofbed
from sofbed.errors import InputError, TrialError

app = typer.Typer()
InventoryFile = Annotated[Path, typer.Argument(help="The lab's inventory.")]


@app.command()
def check(inventory: InventoryFile) -> None:
    """Try a lab's hosts, switches and cables."""
    from sofbed.testbed.lab.inventory import load
    from sofbed.testbed.lab.testbed import lock_lab

    with lock_lab(load(inventory)) as lab:
        print(*lab.check(), sep="\n")


@app.command()
def clean(inventory: InventoryFile) -> None:
    """Remove what a killed run left on a lab, and nothing else."""
    from sofbed.testbed.lab.inventory import load
    from sofbed.testbed.lab.testbed import lock_lab

    with lock_lab(load(inventory)) as lab:
        lab.clean(print)
    print("The lab is clean.")


@app.command()
def provision(
    inventory: InventoryFile,
    more: Annotated[
        list[str] | None, typer.Argument(help="After --, arguments of ansible-playbook.")
    ] = None,
    check: Annotated[bool, typer.Option("--check", help="Only say what would change.")] = False,
    show: Annotated[
        bool, typer.Option("--print", help="Print an inventory for ansible-playbook instead.")
    ] = False,
) -> None:
    """Install what a lab's machines need, with Ansible."""
    from sofbed.testbed.lab import provision as ansible
    from sofbed.testbed.lab.inventory import load

    if not show:
        ansible.provision(load(inventory), check, more or ())
    elif check or more:
        raise InputError("--print runs nothing, so it takes no other argument")
    else:
        print(ansible.for_plain_ansible(load(inventory)), end="")


@app.command()
def lab(
    file: Annotated[Path, typer.Argument(help="The experiment whose network it is to have.")],
    out: Annotated[Path, typer.Option(help="The folder for its inventory and keys.")] = Path("lab"),
    profile: Annotated[
        list[str] | None, typer.Option(help="Of its switches, which take several in turn.")
    ] = None,
) -> None:
    """Start a stand-in lab to practise on, and keep it up until Ctrl-C."""
    from sofbed.orchestrator.attempt import require_testbed
    from sofbed.orchestrator.scenarios.scenario import sample_scenario
    from sofbed.testbed.virtual_lab.lab import INVENTORY, start_virtual_lab

    network = sample_scenario(sofbed.load(file).settings, 1).network
    require_testbed()
    with (
        suppress(KeyboardInterrupt),
        start_virtual_lab(network, out, profile or ["ovs"]) as sandbox,
    ):
        print(f"The lab is up. Use it with --testbed {out / INVENTORY}", flush=True)
        sandbox.wait()
        raise TrialError(f"the stand-in died. Its log is in {out}")


@app.command()
def export(
    file: Annotated[Path, typer.Argument(help="The experiment.")],
    out: Annotated[Path, typer.Argument(help="An NS file (.ns), or a request RSpec (.xml).")],
) -> None:
    """Write a file that asks Emulab or CloudLab for the experiment's network."""
    from sofbed.orchestrator.export import export as write

    write(sofbed.load(file), out)


@app.command()
def inventory(
    manifest: Annotated[Path, typer.Argument(help="The manifest, from the portal.")],
    user: Annotated[str | None, typer.Option(help="Your login there.")] = None,
) -> None:
    """Print the inventory of an Emulab or CloudLab experiment."""
    import yaml

    from sofbed.testbed.lab.manifest import inventory_of

    content = inventory_of(manifest, user)
    yaml.safe_dump(content, sys.stdout, sort_keys=False, default_flow_style=None, width=200)
