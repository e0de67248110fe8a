"""Warnings about a request that is answered, though not as its sender is likely to have meant."""

import difflib
import json
from collections import Counter
from collections.abc import Iterator

from fastapi import Request, Response

from sensord.queries.questions import time_warnings

HEADER = "X-Sensord-Warning"
_MOST = 10


def attach(request: Request, response: Response, known: list[str]) -> None:
    """In a header of every answer, and in the body of one that is JSON."""
    if not (found := list(_warnings(request, known))[:_MOST]):
        return
    for warning in found:
        response.headers.append(HEADER, warning)
    if response.media_type == "application/json" and hasattr(response, "body"):
        response.body = json.dumps(json.loads(bytes(response.body)) | {"warnings": found}).encode()
        response.headers["Content-Length"] = str(len(response.body))


def _warnings(request: Request, known: list[str]) -> Iterator[str]:
    given = request.query_params
    for name, times in Counter(name for name, _ in given.multi_items()).items():
        if name not in known:
            nearest = difflib.get_close_matches(name[:40].lower(), known, 1)
            cure = f"did you mean {nearest[0]!a}?" if nearest else "see /openapi.json"
            yield f"{name[:40]!a} is an unknown parameter, and was ignored; {cure}"
        elif times > 1:
            yield f"{name} is given {times} times, and only the last counts; give it once"
    yield from time_warnings({name: given.get(name) for name in known})
