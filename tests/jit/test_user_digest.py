import subprocess
import sys

import pytest

from lbsim.jit.user_digest import digest_of

HEAD = "import functools, numpy as np, pandas as pd, scipy.stats as st\n"
SOURCES = {
    "constant": "f = lambda x: x > {}",
    "global": "k = {}\nf = lambda x: x > k",
    "closure": "f = (lambda k: lambda x: x > k)({})",
    "default": "def f(x, k={}): return x > k",
    "helper": "@functools.cache\ndef g(x): return x * {}\nf = lambda x: g(x)",
    "attribute": "def f(x): return x > f.k\nf.k = {}",
    "partial": "f = functools.partial(lambda x, k: x > k, k={})",
    "state": "class C:\n def __call__(s, x): return x > s.k\nf = C()\nf.k = {}",
    "code of a class": "class C:\n def __call__(s, x): return x > {}\nf = C()",
    "property": "class C:\n k = property(lambda s: {})\nc = C()\nf = lambda x: c.k",
    "method": "class C:\n def m(s, x): return s.k\nc = C()\nc.k = {}\nf = c.m",
    "method of a dict": "get = dict(a={}).get\nf = lambda x: get(x)",
    "table": "t = pd.DataFrame(dict(a=['x'] * 999, b=0))\nt.loc[500, 'b'] = {}\nf = lambda x: t",
    "texts": "t = np.array(['a', 'b{}'], object), {{'p', 'q', 'r'}}\nf = lambda x: t",
    "distribution": "d = st.gamma({})\nf = lambda x: d.cdf(x)",
    "generator": "g = np.random.default_rng({})\nf = lambda x: g.random()",
    "vectorised": "f = np.vectorize(lambda x: x > {})",
}


def digest(source, number):
    exec(HEAD + source.format(number), space := {"__name__": "notebook"})
    return digest_of(space["f"])


@pytest.mark.parametrize("source", SOURCES.values(), ids=SOURCES)
def test_an_edit_changes_it_and_a_second_definition_does_not(source):
    assert digest(source, 2) == digest(source, 2) != digest(source, 3)


@pytest.mark.slow
def test_it_is_the_same_in_another_process():
    script = f"import runpy; m = runpy.run_path({__file__!r})\n"
    script += "print(*(m['digest'](source, 2) for source in m['SOURCES'].values()))"
    there = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
    assert there.stdout.decode().split() == [digest(source, 2) for source in SOURCES.values()]
