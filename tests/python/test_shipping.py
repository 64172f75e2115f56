"""The wheel's tag, a library that is too old, and what Ctrl-C is called."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path
from unittest import mock, skipIf

import crfdr
from problems import Case, distance, nearest


class Shipping(Case):
    def test_the_tag_is_one_that_pip_takes(self):
        with mock.patch.dict(sys.modules, {"hatchling.builders.hooks.plugin.interface": mock.Mock()}):
            sys.modules["hatchling.builders.hooks.plugin.interface"].BuildHookInterface = object
            from build_hook import platform_tag
        tags = {
            ("macosx-10.9-universal2", "arm64", None): "macosx_11_0_arm64",
            ("macosx-14.5-arm64", "arm64", "10.13"): "macosx_11_0_arm64",
            ("macosx-14.5-arm64", "arm64", "13"): "macosx_13_0_arm64",
            ("macosx-14.5-arm64", "arm64", "13.2"): "macosx_14_0_arm64",
            ("macosx-10.9-universal2", "x86_64", "10.9"): "macosx_10_12_x86_64",
            ("win-amd64", "AMD64", None): "win_amd64",
        }
        self.assertEqual({given: platform_tag(*given) for given in tags}, tags)

    @skipIf(os.name == "nt", "it needs cc")
    def test_too_old_a_library_is_called_so(self):
        library = Path(self.enterContext(tempfile.TemporaryDirectory())) / "old.so"
        subprocess.run(
            ["cc", "-shared", "-fPIC", "-o", library, Path(__file__).parents[1] / "c/old_library.c"], check=True
        )
        environment = os.environ | {"CRFDR_LIBRARY": str(library)}
        ended = subprocess.run([sys.executable, "-c", "import crfdr"], env=environment, capture_output=True, text=True)
        self.assertIn("ImportError: the crfdr library has the version 0.1.0, which is too old", ended.stderr)
        with self.assertRaisesRegex(crfdr.Error, "too old.*crfdr_new_structured"):
            crfdr.Solver((2, 2), 1, structure="psd", library=library)

    def test_ctrl_c_in_a_callback_is_called_so(self):
        with self.assertRaises(KeyboardInterrupt) as raised:
            nearest(f=mock.Mock(side_effect=[distance(0), KeyboardInterrupt])).solve()
        fit = raised.exception.best_fit
        self.assertEqual((fit.status, fit.message), ("stopped", "stopped by Ctrl-C"))
