"""Reading a broker's submission, and refusing it before any fitting if anything is wrong.

1. `source` loads the TOML file or the dict, and `schema` says which keys and values it may have.
2. `inputs` reads each section into the library's objects, with `tables` for the claims and the
   premiums, `market_sections` for the profile and the market, and `programme` for the layers.
   `checks` refuses what is left unstated or does not go together.
3. `mistakes` gathers whatever is wrong, and reports it all at once with its places.

`draft` writes a first submission for a workbook, out of `draft_lines`. `recognising` tells it what
each column holds, and `draft_listing` how the claims are laid out. `example` writes a whole
simulated submission.
"""
