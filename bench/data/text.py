"""Documents of real text, and their TF-IDF vectors."""

import gzip
import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from bench.data import packages, real

WORD = re.compile("[a-z0-9]+")
#: Every tenth document of a corpus is an edited copy of the one before it.
COPY_EVERY = 10
_SENTENCES = 11


def dictionary_words() -> list[str]:
    """The 5 million words of the GCIDE dictionary, in order."""
    path = packages.debian("dict-gcide") / "usr/share/dictd/gcide.dict.dz"
    return WORD.findall(gzip.decompress(path.read_bytes()).decode("latin1").lower())


def shingles(text: str) -> list[str]:
    """What `lsh_shingles` hashes, for ASCII text."""
    words = WORD.findall(text.lower())
    return list(map(" ".join, zip(words, words[1:], words[2:], strict=False))) or [" ".join(words)]


def distance(a: str, b: str) -> float:
    first, second = set(shingles(a)), set(shingles(b))
    return len(first ^ second) / len(first | second)


def edited(words: Sequence[str], edits: int, random: np.random.Generator) -> list[str]:
    """A copy in which so many words are replaced, dropped or added."""
    copy = list(words)
    for at in sorted(random.choice(len(words), edits, replace=False), reverse=True):
        stranger = words[int(random.integers(len(words)))]
        copy[at : at + 1] = [[stranger], [], [copy[at], stranger]][random.integers(3)]
    return copy


def corpus(count: int) -> Iterator[str]:
    """Documents of about 110 words, each made of random WordNet definitions."""
    sentences = [f"{gloss.capitalize()}." for gloss in real.glosses() if gloss.isascii()]
    random, document = np.random.default_rng(1), ""
    for number in range(count):
        if number % COPY_EVERY == COPY_EVERY - 1:
            document = " ".join(edited(document.split(), int(random.integers(1, 5)), random))
        else:
            picks = random.integers(len(sentences), size=_SENTENCES).tolist()
            document = " ".join([sentences[pick] for pick in picks])
        yield document


def tfidf(documents: Sequence[Sequence[str]]) -> tuple[list[str], int]:
    """The text of a unit `sparsevec` for each list of words, and their dimensions."""
    counts = [Counter(words) for words in documents]
    holders = Counter(word for count in counts for word in count)
    indices = {word: index for index, word in enumerate(holders, 1)}
    rarity = {word: 1 + math.log(len(counts) / held) for word, held in holders.items()}

    def vector(count: Counter[str]) -> str:
        weights = {indices[word]: times * rarity[word] for word, times in count.items()}
        norm = math.hypot(*weights.values())
        entries = ",".join(f"{index}:{weight / norm:.6g}" for index, weight in weights.items())
        return f"{{{entries}}}/{len(indices)}"

    return [vector(count) for count in counts], len(indices)
