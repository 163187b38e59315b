"""Write the sample run file of the current format version: `python tests/bayesopt/formats/make.py`.

Do so once, when a version is introduced. The committed files stand for those that users already have.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np

import bayesopt as bo
from bayesopt.runfile.layout import FORMAT_VERSION

if __name__ == "__main__":
    model = bo.models.SV(priors={"kappa": "uniform(0, 20)"}, fixed={"eta_s": 2.5})
    data = model.simulate(model.example, days=5, seed=0)
    data = replace(data, quotes=data.quotes.assign(root="SIM"), carry=np.full(5, 0.01))
    path = Path(__file__).with_name(f"v{FORMAT_VERSION}.h5")
    bo.fit(model, data, path, seed=1, draws=12, warmup=20, particles=64)
