"""The commands that set up, check and clean a lab."""

import sys
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

import sofbed
from sofbed.errors import InputError, TrialError

app = typer.Typer()
InventoryFile = Annotated[Path, typer.Argument(help="The lab's inventory file.")]
_MAX_YAML_LINE = 200  # keeps each switch, cable and host of a printed inventory on one line


@app.command()
def check(inventory: InventoryFile) -> None:
    """Test a lab's hosts, switches and cables."""
    from sofbed.testbed.lab.inventory import load
    from sofbed.testbed.lab.testbed import lock_lab

    with lock_lab(load(inventory)) as lab:
        print("\n".join(lab.check()))


@app.command()
def clean(inventory: InventoryFile) -> None:
    """Remove what a killed run left on a lab, and nothing else."""
    from sofbed.testbed.lab.inventory import load
    from sofbed.testbed.lab.testbed import lock_lab

    with lock_lab(load(inventory)) as lab:
        lab.clean(report=print)
    print("The lab is clean.")


@app.command()
def provision(
    inventory: InventoryFile,
    ansible_arguments: Annotated[
        list[str] | None,
        typer.Argument(help="Extra arguments for ansible-playbook. Write them after --."),
    ] = None,
    check_only: Annotated[
        bool, typer.Option("--check", help="Show what would change, and change nothing.")
    ] = False,
    print_only: Annotated[
        bool, typer.Option("--print", help="Print an Ansible inventory, and run nothing.")
    ] = False,
) -> None:
    """Install the software that a lab's machines need, with Ansible."""
    from sofbed.testbed.lab.inventory import load
    from sofbed.testbed.lab.provision import run_playbook, standalone_ansible_inventory

    if not print_only:
        run_playbook(load(inventory), check_only, ansible_arguments or ())
        return
    if check_only or ansible_arguments:
        raise InputError("--print runs nothing, so it takes no other argument")
    print(standalone_ansible_inventory(load(inventory)), end="")


@app.command()
def lab(
    file: Annotated[Path, typer.Argument(help="The experiment whose network the lab will have.")],
    out: Annotated[
        Path, typer.Option(help="The folder for the lab's inventory and SSH keys.")
    ] = Path("lab"),
    profile: Annotated[
        list[str] | None,
        typer.Option(help="The switches' profile. Several are assigned in rotation."),
    ] = None,
) -> None:
    """Start a virtual lab on this machine, for practice. It runs until Ctrl-C."""
    from sofbed.orchestrator.backends.emulated import require_dependencies
    from sofbed.orchestrator.scenarios.scenario import sample_scenario
    from sofbed.testbed.virtual_lab.lab import INVENTORY, start_virtual_lab

    network = sample_scenario(sofbed.load(file).settings, 1).network
    require_dependencies()
    with (
        suppress(KeyboardInterrupt),
        start_virtual_lab(network, out, profile or ["ovs"]) as sandbox,
    ):
        print(f"The lab is up. Use it with --testbed {out / INVENTORY}", flush=True)
        sandbox.wait()
        raise TrialError(f"the virtual lab ended unexpectedly. Its log is in {out}")


@app.command()
def export(
    file: Annotated[Path, typer.Argument(help="The experiment file.")],
    out: Annotated[
        Path, typer.Argument(help="The file to write: an NS file (.ns) or a request RSpec (.xml).")
    ],
) -> None:
    """Write an Emulab or CloudLab request for the network."""
    from sofbed.orchestrator.export import export as write_request

    write_request(sofbed.load(file), out)


@app.command()
def inventory(
    manifest: Annotated[Path, typer.Argument(help="The manifest, as saved from the portal.")],
    user: Annotated[str | None, typer.Option(help="Your user name on that testbed.")] = None,
) -> None:
    """Print the inventory of an Emulab or CloudLab experiment."""
    import yaml

    from sofbed.testbed.lab.manifest import inventory_of

    content = inventory_of(manifest, user)
    yaml.safe_dump(
        content, sys.stdout, sort_keys=False, default_flow_style=None, width=_MAX_YAML_LINE
    )
