"""The requests in a page of the manual, with the replies that it shows for them."""

import json
import re
import shlex

_SHOWN = re.compile(r"```sh\n(curl [^`]*)```\s*```json\n([^`]*)```")
_ADDRESS = "http://127.0.0.1:8000"


def shown_requests(page):
    """Return (curl command, reply) for each request that is followed by its reply."""
    found = _SHOWN.findall(page.read_text(encoding="utf-8"))
    return [(command, json.loads(reply)) for command, reply in found]


def send(client, command):
    words = shlex.split(command.replace("\\\n", ""))
    path = next(word for word in words if word.startswith(_ADDRESS)).removeprefix(_ADDRESS)
    if "-d" in words:
        return client.post(path, json=json.loads(words[words.index("-d") + 1])).json()
    return client.get(path).json()


def cut_like(shown, reply):
    """Keep of a reply only the fields that the manual shows, and the start of each list."""
    if isinstance(shown, dict):
        return {name: cut_like(value, reply[name]) for name, value in shown.items()}
    if isinstance(shown, list):
        return [cut_like(*pair) for pair in zip(shown, reply, strict=False)]
    return reply
