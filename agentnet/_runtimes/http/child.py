"""How an agent that `agentnet run` has started and its parent speak: through scratch files."""

import json
import logging
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from agentnet._errors import AgentnetError, InputError
from agentnet._runtimes.http.state_folder import StateFolder
from agentnet._trace.folder import safe_name, writing

log = logging.getLogger("agentnet")


@contextmanager
def as_child(agent: str, scenario: Path) -> Iterator[StateFolder]:
    """The parent shows its warnings and its error. It leaves when its standard input closes."""
    lines, pointer = scenario.with_suffix(".log"), scenario.with_suffix(".states")

    def states() -> Path | None:
        if not pointer.exists():
            return None
        return Path(os.fsdecode(pointer.read_bytes()), safe_name(agent))

    def leave_with_parent() -> None:
        os.read(0, 1)
        os._exit(0)

    def forward(record: logging.LogRecord) -> bool:
        with lines.open("a") as file:
            file.write(json.dumps([agent, record.levelno, record.getMessage()]) + "\n")
        return False

    # Agents outnumber the cores here. As batch work, one finishes its round before another that
    # it has woken takes the core, and finds more messages at once when its turn comes.
    with suppress(AttributeError, OSError):
        os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
    threading.Thread(target=leave_with_parent, daemon=True).start()
    log.addFilter(forward)
    try:
        yield StateFolder(agent, states, every_report=False)
    except AgentnetError as error:
        log.error(str(error))
        raise SystemExit(2 if isinstance(error, InputError) else 1) from None


def name_states(scenario: Path, folder: Path) -> None:
    """Tell the children where to keep the states that checkpoints need."""
    with writing(scenario.with_suffix(".states")) as file:
        file.write(os.fsencode(folder.absolute()))


class ChildLog:
    """The parent's end. As a filter on its own log, it lets no one repeat what another has said."""

    def __init__(self, lines: Path) -> None:
        self._lines, self._read = lines, 0
        self._own: set[str] = set()
        self._relayed: set[str] = set()
        self.errors: dict[str, str] = {}
        lines.touch()

    def is_news(self, record: logging.LogRecord) -> bool:
        self._own.add(text := record.getMessage())
        return text not in self._relayed

    def relay(self) -> None:
        with self._lines.open("rb") as file:
            file.seek(self._read)
            whole = [line for line in file if line.endswith(b"\n")]
        self._read += sum(map(len, whole))
        for agent, level, text in map(json.loads, whole):
            if level >= logging.ERROR:
                self.errors[agent] = text
            elif text not in self._own:
                log.log(level, text)
                self._relayed.add(text)
