"""The program `complete`, on files as pandas and others save them."""

import io
import os
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from problems import Case

PROGRAM = Path(os.environ["CRFDR_LIBRARY"]).with_name("complete")
USERS, FILMS = [3, 5, 8, 1000, 70_000, 12], [37, 74, 111, 148, 185, 222, 259, 193_609]
TRUTH = pd.Series(np.outer(range(1, 7), range(2, 10)).ravel() / 2, pd.MultiIndex.from_product([USERS, FILMS]))
TRUTH = TRUTH.rename_axis(["userId", "movieId"]).rename("rating")
KNOWN = TRUTH.drop(TRUTH.index[::5]).sample(frac=1, random_state=0).reset_index()
TEXT = KNOWN.assign(userId=KNOWN.userId.map('Ann "{}", Jr'.format), movieId=KNOWN.movieId.map("{:07}".format))


def listing(long):
    return {f"{row},{col}={value:g}" for row, col, value in long.itertuples(index=False)}


class Files(Case):
    def file(self, text):
        path = Path(self.enterContext(tempfile.TemporaryDirectory())) / "file"
        path.write_text(text)
        return path

    def complete(self, text, *flags, refusal=None):
        ended = subprocess.run([PROGRAM, self.file(text), *flags], capture_output=True, text=True)
        self.assertEqual(ended.returncode != 0, refusal is not None, ended.stderr)
        self.assertIn(refusal or "", ended.stderr)
        self.report = ended.stderr
        return ended.stdout

    def assert_reads(self, text, long, *flags):
        shape, *entries = self.complete(text, "--show", *flags).split()
        self.assertEqual(set(entries), listing(long))
        return shape

    def table(self, text, *flags, **reading):
        return pd.read_csv(io.StringIO(self.complete(text, "--rank", "1", "--output", "-", *flags)), **reading)


class LongFiles(Files):
    def test_the_usual_forms(self):
        timed = KNOWN.assign(timestamp=905_856_803 + KNOWN.index)
        bare = {"header": False, "index": False}
        forms = [
            (timed.to_csv(**bare).replace(",", "::"),),
            (timed.to_csv(sep="\t", **bare), "--format", "triplets"),
            (timed.to_csv(),),
            (timed.iloc[:, ::-1].to_csv(index=False),),
            ("My ratings\n\n" + KNOWN.to_csv(index=False),),
            (timed.set_axis([*"abcd"], axis=1).iloc[:, ::-1].to_csv(), "--columns", "a,b,c"),
            (timed.iloc[:, ::-1].to_csv(**bare), "--columns", "4,3,2"),
        ]
        for titles in (
            "user_id,product_id,rating",
            "country,year,value",
            "patient_id,drug_id,dose",
            "User-ID,ISBN,Book-Rating",
        ):
            forms.append((KNOWN.to_csv(index=False, header=titles.split(",")),))
        for text, *flags in forms:
            with self.subTest(text[:40]):
                self.assertEqual(self.assert_reads(text, KNOWN, *flags), "6x8")

    def test_two_likely_readings_ask_for_a_flag(self):
        timed = KNOWN.assign(timestamp=KNOWN.index)
        self.complete(timed.to_csv(sep="\t", header=False, index=False), refusal="--format triplets")
        self.complete(TEXT.to_csv(index=False, header=["who", "what", "how"]), refusal="--format triplets")
        self.complete(timed.to_csv(index=False, header=["country", "year", "gdp", "pop"]), refusal="--format")
        self.complete(timed.to_csv(index=False, header=[*"abcd"]), "--format", "triplets", refusal="--columns")
        self.complete(
            "70000,193609,380\n" + KNOWN.to_csv(index=False, header=False), "--format", "triplets", refusal="--header"
        )
        self.complete(TRUTH.unstack().to_csv(index=False), "--format", "table", refusal="--header")

    def test_titles_alone_do_not_make_triplets(self):
        self.complete(KNOWN.iloc[:, :2].to_csv(), refusal="2 fields")
        wide = pd.DataFrame(np.arange(70).reshape(10, 7) % 4 + 0.5, columns=["a", "year", "V", "I", "b", "c", "d"])
        self.assertTrue(self.complete(wide.to_csv(index=False), "--show").startswith("10x7 "))

    def test_labels_come_back_and_gaps_between_ids_cost_nothing(self):
        for long, kind in ((KNOWN, int), (TEXT, str)):
            found = self.table(long.to_csv(index=False), dtype={"row": kind, "col": kind})
            self.assertEqual(len(found), 48)
            both = long.merge(found, left_on=["userId", "movieId"], right_on=["row", "col"])
            self.assert_close(both.value, long.rating, 1e-4)

    def test_listed_pairs_are_scored(self):
        asked, text = TRUTH.iloc[::-5].reset_index(), KNOWN.to_csv(index=False)
        for pairs in (
            asked.to_csv(),
            asked.iloc[:, :2].to_csv(header=False, index=False),
            asked.iloc[:, 1::-1].to_csv(index=False),
        ):
            found = self.table(text, "--predict", self.file(pairs))
            self.assert_close(found, asked.to_numpy(), 1e-8)
            self.assertEqual("RMSE 0.0000 on the 10 listed" in self.report, "rating" in pairs)
        found = self.table(text, "--predict", self.file("4,37\n3,37\n"))
        self.assertTrue(np.isnan(found.value[0]) and abs(found.value[1] - 1) < 1e-4 and "warning" in self.report)
        self.complete(text, "--predict", self.file("37,3\n"), refusal="no pair")

    def test_top_gives_the_best_unknown_columns(self):
        unknown = TRUTH.iloc[::5].reset_index().sort_values(["userId", "rating"], ascending=[True, False])
        for count, text in ((1, KNOWN.to_csv()), (5, KNOWN.pivot(index="userId", columns="movieId").to_csv())):
            found = self.table(text, "--top", str(count))
            self.assert_close(found, unknown.groupby("userId").head(count).to_numpy(), 1e-8)

    def test_new_rows_find_their_columns_by_label(self):
        found = self.table(KNOWN.to_csv(index=False), "--fold-in", self.file("user,item,rating\nnew,74,30\n"))
        self.assertEqual((set(found.row), list(found.col)), ({"new"}, FILMS))
        self.assert_close(found.value, np.arange(20, 100, 10), 1e-4)
        self.complete(KNOWN.to_csv(), "--output", "-", "--fold-in", self.file("new,75,30\n"), refusal='"75"')


class Tables(Files):
    def test_pivots_with_several_header_lines(self):
        wide = KNOWN.pivot(index="userId", columns="movieId")
        levels = wide.rename(columns="film {}".format, level=1)
        two_row_levels = wide.set_index(pd.Index([7] * 6, name="day"), append=True)
        cells = wide.set_axis(range(1, 7)).set_axis(range(1, 9), axis=1).stack().dropna().reset_index()
        for frame in (wide, levels, levels.rename_axis(None), two_row_levels):
            self.assertEqual(self.assert_reads(frame.to_csv(), cells), "6x8")
        self.complete(wide.rename_axis(None).to_csv(), refusal="--header-lines")
        self.assert_reads(wide.rename_axis(None).to_csv(), cells, "--header-lines", "2")

    def test_text_columns_pass_through(self):
        frame = pd.DataFrame({"a": [0.5, 1.5, 2.5, 4.5], "kind": ["=x", "y, z", None, "y"], "b": [1, None, 5, 9]})
        frame["day"] = ["31.01.2020", "1.2.2020", "2.2.2020", "3.2.2020"]
        for header in (True, False):
            found = self.table(
                frame.to_csv(index=False, header=header), names=frame.columns, header=0 if header else None
            )
            pd.testing.assert_frame_equal(found, frame.fillna({"b": 3}), atol=1e-4)
        frame["ticket"] = ["A/5", "113803", "17463", "349909"]
        self.complete(frame.to_csv(index=False), refusal="--text")
        pd.testing.assert_frame_equal(
            self.table(frame.to_csv(index=False), "--text", "ticket"), frame.fillna({"b": 3}), atol=1e-4
        )

    def test_marks_truth_values_and_titles(self):
        cells = pd.DataFrame([(1, 1, -1.5), (1, 3, 1), (2, 3, 0), (3, 2, 2)])
        body = "x,y,z\n\u22121.5,?,True\n.,..,FALSE\nNA,2,\n"
        for title in ("", "Survey 2020\n", "Survey,,\n,,\n", '"Source","Bank"\n"Updated","2020-01-01"\n\n'):
            self.assertEqual(self.assert_reads(title + body, cells), "3x3")
        self.assert_reads("1,2,3\n" + body, cells, "--skip", "1")
        self.assertTrue(
            self.complete("Survey\n" + body, "--nuclear", "1", "--output", "-").startswith("Survey\nx,y,z\n")
        )
