"""`DeploymentDiff`: what differs between two deployments."""

from dataclasses import dataclass
from functools import cached_property

from sofbed.orchestrator.deployment.model import Deployment, Process


@dataclass(frozen=True)
class DeploymentDiff:
    """The processes that start, stop and change their input between two deployments."""

    old: Deployment
    new: Deployment

    @cached_property
    def started(self) -> list[Process]:
        """The processes that only the new deployment has, each after the one that sends to it."""
        old_processes = set(self.old.processes)
        return [process for process in self.new.processes if process not in old_processes]

    @cached_property
    def stopped(self) -> list[Process]:
        """The processes that only the old deployment has."""
        new_processes = set(self.new.processes)
        return [process for process in self.old.processes if process not in new_processes]

    @cached_property
    def moved(self) -> list[Process]:
        """The receivers that keep running, and get their stream from another sender or path."""
        old_subscriptions = self.old.subscriptions
        return [
            receiver
            for receiver, subscription in self.new.subscriptions.items()
            if receiver in old_subscriptions and old_subscriptions[receiver] != subscription
        ]

    @cached_property
    def regrouped(self) -> list[Process]:
        """The multicast senders that keep running, and send to another group."""
        return [
            sender
            for sender, group in self.new.groups.items()
            if sender in self.old.groups and self.old.groups[sender] != group
        ]

    def __str__(self) -> str:
        old = self.old
        new = self.new
        lines = [f"+ switch {rule.switch}: {rule}" for rule in new.rules if rule not in old.rules]
        lines += [f"+ host {process.node}: {new.command_line(process)}" for process in self.started]
        lines += [
            f"> {process} moves to {new.subscriptions[process].url}" for process in self.moved
        ]
        lines += [f"- {process}" for process in self.stopped]
        lines += [f"- switch {rule.switch}: {rule}" for rule in old.rules if rule not in new.rules]
        return "\n".join(lines)
