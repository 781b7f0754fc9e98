"""Beliefs and goals, and their JSON, from which the engine makes its terms."""

import json
from dataclasses import dataclass, field
from typing import Any
from uuid import UUID, uuid4

from ._errors import Invalid


@dataclass(frozen=True)
class Belief:
    """Something held to be true. Its content and its sources are anything that JSON can hold."""

    content: Any
    confidence: float = 1.0
    confidence_rate: float = 0.0
    """How much the confidence changes in a second."""
    sources: tuple[Any, ...] = ()
    id: UUID = field(default_factory=uuid4)


@dataclass(frozen=True)
class Goal:
    """Something to bring about. Its content is anything that JSON can hold."""

    content: Any
    priority: float = 1.0
    priority_rate: float = 0.0
    """How much the priority changes in a second."""
    deadline_ns: int | None = None
    """When it is due, in nanoseconds since 1970. That is for the receiver to heed."""
    id: UUID = field(default_factory=uuid4)


def to_json(value: object) -> str:
    term: dict[str, Any]
    if isinstance(value, Belief):
        confidence = [float(value.confidence), float(value.confidence_rate)]
        name, term = "$belief", {"confidence": confidence, "sources": value.sources}
    elif isinstance(value, Goal):
        priority = [float(value.priority), float(value.priority_rate)]
        name, term = "$goal", {"priority": priority, "deadline_ns": value.deadline_ns}
    else:
        raise TypeError(f"give a Belief or a Goal, not {type(value).__name__}")
    term |= {"id": str(value.id), "content": value.content}
    try:
        return json.dumps({name: term}, allow_nan=False)
    except (TypeError, ValueError) as error:
        raise Invalid(f"a belief or a goal holds only what JSON can: {error}") from None


def _members(text: str, name: str) -> dict[str, Any]:
    term = json.loads(text)
    if not isinstance(term, dict) or term.keys() != {f"${name}"}:
        raise Invalid(f"the request holds no {name}")
    members: dict[str, Any] = term[f"${name}"]
    return members


def parse_belief(text: str) -> Belief:
    term = _members(text, "belief")
    confidence, rate = map(float, term["confidence"])
    return Belief(term["content"], confidence, rate, tuple(term["sources"]), UUID(term["id"]))


def parse_goal(text: str) -> Goal:
    term = _members(text, "goal")
    priority, rate = map(float, term["priority"])
    return Goal(term["content"], priority, rate, term["deadline_ns"], UUID(term["id"]))
