"""Holding a refusal to its code and its argument, and following the advice that it gives."""

import pytest

from pymc_bernegger._base.messages import InputError, Option, Text


def refusal(code, call, /, *arguments, **options):
    """Require that a call is refused for a reason, and give that cause."""
    with pytest.raises(InputError) as caught:
        call(*arguments, **options)
    causes = {cause.code: cause for cause in caught.value.causes}
    assert code in causes, caught.value
    return causes[code]


def advice(error):
    """Give each argument that an error advises, in order, as keywords to pass."""

    def options(text):
        if isinstance(text, Option):
            yield {text.name: text.value}
        elif isinstance(text, Text):
            for part in text.parts:
                yield from options(part)

    return list(options(error.text))
