"""The schemes `adaptive:R` and `arq`, whose error bound holds on any noise.

The transmitter keeps a stack of what the receiver still lacks, which at first is the message and
its tag. It sends the top of the stack, hears the outputs, and pushes a description of the noise.
Once the whole stack fits in a block with room to spare, the receiver decodes that block, undoes
every round from last to first, and tests the tag. docs/adaptive.md explains the method.
"""
