"""Following the advice of a submission's mistake, as its reader would."""

import re
import tomllib

_ADVICE = re.compile(r'(\w+ = (?:\{.*?\}|\[.*?\]|".*?"|true|false|[\d.]*\d))(?: under \[(\w+)\])?')


def follow(submission, mistake, choice):
    """Copy one of the keys that a mistake spells out into a submission's dict."""
    line, section = _ADVICE.findall(mistake.text)[choice]
    submission.setdefault(section or mistake.place[0], {}).update(tomllib.loads(line))
