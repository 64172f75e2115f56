"""A layer of DistilGPT2 (Hugging Face, Apache-2.0) and its inputs on a text, by a forward pass in NumPy."""

import math

import numpy as np
from huggingface_hub import hf_hub_download
from numpy.typing import NDArray
from safetensors.numpy import load_file
from scipy.special import softmax
from tokenizers import Tokenizer

from workloads import Array

MODEL = "distilbert/distilgpt2"
HEADS = 12
# The tokens that the model sees at once.
WINDOW = 256
Singles = NDArray[np.float32]


class Model:
    """Each method takes a row for each token, and the name of its weights."""

    def __init__(self) -> None:
        stored = load_file(hf_hub_download(MODEL, "model.safetensors"))
        self.weights: dict[str, Singles] = {name.removeprefix("transformer."): each for name, each in stored.items()}

    def linear(self, x: Singles, name: str) -> Singles:
        return x @ self.weights[f"{name}.weight"] + self.weights[f"{name}.bias"]

    def layer_norm(self, x: Singles, name: str) -> Singles:
        standard = (x - x.mean(axis=1, keepdims=True)) / np.sqrt(x.var(axis=1, keepdims=True) + 1e-5)
        return np.asarray(standard * self.weights[f"{name}.weight"] + self.weights[f"{name}.bias"])

    def attention(self, x: Singles, name: str) -> Singles:
        queries, keys, values = self.linear(x, f"{name}.c_attn").reshape(len(x), 3, HEADS, -1).transpose(1, 2, 0, 3)
        scores = queries @ keys.transpose(0, 2, 1) / math.sqrt(keys.shape[2])
        shares = softmax(np.where(np.tri(len(x), dtype=bool), scores, -np.inf), axis=2)
        return self.linear((shares @ values).transpose(1, 0, 2).reshape(x.shape), f"{name}.c_proj")

    def hidden(self, x: Singles, name: str) -> Singles:
        """The MLP up to its GELU."""
        z = self.linear(x, f"{name}.c_fc")
        return np.asarray(z / 2 * (1 + np.tanh(math.sqrt(2 / math.pi) * (z + 0.044715 * z * z * z))))

    def projection_inputs(self, tokens: list[int], block: int) -> Singles:
        """What the output projection of this block's MLP gets."""
        x = self.weights["wte.weight"][tokens] + self.weights["wpe.weight"][: len(tokens)]
        for name in (f"h.{index}" for index in range(block + 1)):
            x = x + self.attention(self.layer_norm(x, f"{name}.ln_1"), f"{name}.attn")
            hidden = self.hidden(self.layer_norm(x, f"{name}.ln_2"), f"{name}.mlp")
            x = x + self.linear(hidden, f"{name}.mlp.c_proj")
        return hidden


def projection(text: str, count: int, block: int) -> tuple[Array, Array]:
    """The weights of this block's MLP output projection, and its inputs on the text's first `count` tokens."""
    tokens = Tokenizer.from_file(hf_hub_download(MODEL, "tokenizer.json")).compile().encode(text).ids[:count]
    if len(tokens) < count:
        raise ValueError(f"the text has {len(tokens)} tokens, and {count} are needed")
    model = Model()
    inputs = [model.projection_inputs(tokens[first : first + WINDOW], block) for first in range(0, count, WINDOW)]
    return model.weights[f"h.{block}.mlp.c_proj.weight"].astype(float), np.vstack(inputs).astype(float)
