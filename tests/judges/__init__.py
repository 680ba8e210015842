"""Random small cases and their optima by enumeration. Nothing here imports the package."""

import pandas as pd


def write_case(folder, settings, **tables):
    folder.mkdir(parents=True, exist_ok=True)
    keys = {"format": 1, **settings}
    (folder / "case.toml").write_text("".join(f"{key} = {value!r}\n" for key, value in keys.items()))
    for name, rows in tables.items():
        if len(rows):
            pd.DataFrame(rows).to_csv(folder / f"{name}.csv", index=False)
    return folder
