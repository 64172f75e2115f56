# The Python package on the library already built.
. tests/common.sh
use_python
"$python" -m unittest discover --start-directory tests/python
