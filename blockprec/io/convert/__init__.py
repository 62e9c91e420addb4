"""Systems from the matrices that other codes write, and back again."""

from blockprec.io.convert.blocks import from_blocks
from blockprec.io.convert.export import write_solution
from blockprec.io.convert.files import gather
from blockprec.structure.monolithic import from_monolithic

__all__ = ["from_blocks", "from_monolithic", "gather", "write_solution"]
