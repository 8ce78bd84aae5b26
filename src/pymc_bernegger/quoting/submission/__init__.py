"""From a broker's submission to a quote. Every number comes from the public functions.

1. `source` loads the TOML file or the dict, and `schema` says which keys and values it may have.
2. `inputs` reads the claims (`listing`), the premiums (`premiums`) and the rest. Whatever is wrong
   is gathered by `mistakes`, and reported at once with its place.
3. `pricing` checks that the sections go together, and then fits and prices the treaty.
   `sensitivities` prices it again with one thing changed. `assumptions` says what was assumed, and
   which notes should give a reader pause.
4. `Quote` holds the result. `contents` and `appendix` lay it out for the package `report`.

`draft` writes a first submission for a workbook, and `example` a whole simulated one.
"""
