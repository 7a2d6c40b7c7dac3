"""A million embeddings of real text: each dictionary line is the mean of its tokens' vectors."""

import gzip
import re

import numpy as np
from safetensors.numpy import load_file
from tokenizers import Tokenizer
from tqdm import tqdm

from bench.common import Array
from bench.data import packages
from bench.data.exact import normalised
from bench.data.real import QUERIES, sample

_DICTIONARIES = ("dict-gcide", "dict-wn", "dict-foldoc", "dict-jargon", "dict-devil")
_ROWS = 1_000_000
_FEWEST_WORDS = 3
_BATCH = 2000


def texts() -> tuple[Array, Array]:
    folder = packages.pypi("wordllama", "0.4.0.post1") / "wordllama"
    [table] = load_file(folder / "weights/l2_supercat_256.safetensors").values()
    vectors = table.astype(np.float32)
    config = folder / "tokenizers/l2_supercat_tokenizer_config.json"
    tokenizer = Tokenizer.from_file(str(config)).compile()
    lines = sample(np.array(sorted(_lines()), object), _ROWS + QUERIES)
    rows = np.empty((len(lines), vectors.shape[1]), np.float32)
    for start in tqdm(range(0, len(lines), _BATCH), desc="Encoding", disable=None):
        batch = lines[start : start + _BATCH]
        tokens = [tokenizer.encode(line, add_special_tokens=False).ids for line in batch]
        firsts = np.cumsum([0, *map(len, tokens[:-1])])
        sums = np.add.reduceat(vectors[np.concatenate(tokens)], firsts)
        rows[start : start + len(batch)] = normalised(sums)
    return rows[QUERIES:], rows[:QUERIES]


def _lines() -> set[str]:
    """The distinct lines that have a few words, less their layout."""
    found = set()
    for name in _DICTIONARIES:
        for path in sorted(packages.debian(name).rglob("*.dict.dz")):
            for line in gzip.decompress(path.read_bytes()).decode(errors="replace").splitlines():
                if len(re.findall(r"[A-Za-z]+", line)) >= _FEWEST_WORDS:
                    found.add(" ".join(line.split()))
    return found
