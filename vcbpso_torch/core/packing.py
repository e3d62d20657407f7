"""Bits packed 64 to a word, lowest first."""

import torch
from torch import Tensor

_GATHER_LOW_BITS = 0x0102040810204080  # moves bit 0 of each of a word's 8 bytes into its top byte


def words_for(n_bits: int) -> int:
    return (n_bits + 63) // 64


def pack(bits: Tensor) -> Tensor:
    """Contiguous bool [..., n] -> int64 [..., ceil(n / 64)]."""
    padded = torch.nn.functional.pad(bits.view(torch.uint8), (0, -bits.shape[-1] % 64))
    return ((padded.view(torch.int64) * _GATHER_LOW_BITS) >> 56).to(torch.uint8).view(torch.int64)


def count_ones(words: Tensor) -> Tensor:
    """The set bits of each int64."""
    words = words - ((words >> 1) & 0x5555555555555555)
    words = (words & 0x3333333333333333) + ((words >> 2) & 0x3333333333333333)
    return (((words + (words >> 4)) & 0x0F0F0F0F0F0F0F0F) * 0x0101010101010101) >> 56
