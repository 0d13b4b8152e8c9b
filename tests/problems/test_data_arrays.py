"""Arrays go in, a model comes out, and both agree with scikit-learn."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import agentnet
from agentnet._errors import InputError
from agentnet._scenario.loading import load_scenario
from agentnet._trace import inputs
from agentnet._trace.model import coefficients, predict
from agentnet._trace.solution import write_solution
from agentnet.algorithms import Diffusion
from agentnet.faults import Loss
from agentnet.networks import Ring
from agentnet.problems.data import Arrays
from tests.problems.tables import experiment
from tests.support import EDGE_FORM, ROOT, small

RNG = np.random.default_rng(0)
FRAME = pd.DataFrame(
    {
        "mass": RNG.normal(4000, 800, 90),
        "=length": RNG.normal(0.2, 0.01, 90),
        "region": pd.Categorical(RNG.choice(["EU", "NA", "SA"], 90)),
        "gears": pd.Categorical(RNG.choice([3, 4, 5], 90)),
        "new": RNG.random(90) < 0.5,
    },
    index=RNG.permutation(90) // 2,
)
DUMMIES = pd.get_dummies(FRAME, prefix_sep="=", drop_first=True).astype(float)
Y = DUMMIES.to_numpy() @ [1e-3, 50, 1, 2, -1, 0.5, 1] - 15 + RNG.normal(size=90)
X = DUMMIES.to_numpy()[:, :3]


def problem(kind="least_squares", l2=0.0, **keys):
    data = {"kind": "arrays", "standardize": True, "intercept": True} | keys
    return {"kind": kind, "l2": l2, "data": data}


def fitted(problem):
    """The folder of a run that ended at its optimum."""
    built, folder = experiment(problem=problem), Path("run/method")
    inputs.store(folder.parent, built.scenario)
    write_solution(folder, built.objective, built.optimum(built.everyone)[None], np.ones(1, bool))
    return folder


def test_a_frame_gives_coefficients_by_name_and_predicts_by_name():
    folder = fitted(problem(X=FRAME, y=Y))
    fit = LinearRegression(tol=0).fit(DUMMIES, Y)
    expected = dict(zip(DUMMIES, fit.coef_, strict=True)) | {"intercept": fit.intercept_}
    assert coefficients(folder).to_dict() == pytest.approx(expected, rel=1e-7)
    other = FRAME.iloc[:7, ::-1].assign(region=lambda f: f["region"].str.lower(), note="unused")
    assert_allclose(predict(folder, other), fit.predict(DUMMIES[:7]), rtol=1e-7)
    for one_row in FRAME.iloc[0], FRAME.iloc[0].to_dict(), FRAME.iloc[0].tolist():
        assert_allclose(predict(folder, one_row), fit.predict(DUMMIES[:1]), rtol=1e-7)


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (FRAME.drop(columns="mass"), "no column 'mass'"),
        (FRAME.assign(region="Asia"), "'region': the category 'Asia' was not in the training"),
        (FRAME.assign(mass=np.nan), "row 1, column 'mass'.*missing"),
        (FRAME.assign(mass="heavy"), "'heavy' is not a number"),
        (X, "3 columns and no names, but the model takes 5"),
    ],
)
def test_rows_that_do_not_fit_the_model_are_refused(rows, cause):
    with pytest.raises(InputError, match=cause):
        predict(fitted(problem(X=FRAME, y=Y)), rows)


@pytest.mark.parametrize(
    "labels", [[False, True], [9, 10], ["0", "1"], [-1, 2, 10], ["NA", "b", "c"], [0.5, 1.5, 2.5]]
)
def test_labels_come_out_as_they_went_in(labels):
    number = pd.qcut(Y, len(labels), labels=False)
    y, kind = np.array(labels)[number], "logistic" if len(labels) == 2 else "multinomial"
    folder = fitted(problem(kind, l2=0.01, X=X, y=y))
    model = LogisticRegression(C=1 / 0.9, solver="newton-cholesky", tol=1e-12)
    fit = make_pipeline(StandardScaler(), model).fit(X, number)
    found, expected = predict(folder, X).tolist(), np.array(labels)[fit.predict(X)].tolist()
    assert (found, type(found[0])) == (expected, type(expected[0]))
    table = pd.DataFrame(coefficients(folder))
    assert_allclose(table[:3].T, model.coef_ / X.std(axis=0), rtol=1e-5)
    assert kind == "logistic" or table.columns.tolist() == labels


@pytest.mark.parametrize("form", [np.array, np.ndarray.tolist, sparse.csr_matrix, pd.DataFrame])
def test_positions_count_the_columns_of_x(form):
    folder = fitted(problem(X=form(X), y=pd.Series(Y), features=[-1, 0], intercept=False))
    z = StandardScaler().fit_transform(X[:, [2, 0]])
    assert_allclose(predict(folder, form(X)), z @ np.linalg.lstsq(z, Y)[0], atol=1e-9)
    assert coefficients(folder).index.tolist() == ["x2", "x0", "(offset)"]


def test_private_files_give_the_same_model():
    table = FRAME.assign(y=Y, region=FRAME["region"].str.replace("NA", "US"))
    for site in range(5):
        table[site::5].to_csv(f"{site}.csv")
    keys = problem(kind="least_squares", path="{agent}.csv", target="y", ignore=["gears"])
    keys["data"]["kind"] = "private"
    result = agentnet.run(small(problem=keys, runtime="array", rounds=800))[EDGE_FORM]
    columns = DUMMIES.drop(columns=["gears=4", "gears=5"])
    expected = LinearRegression(tol=0).fit(columns, Y).predict(columns)
    assert_allclose(predict(result.path, "0.csv"), expected[::5], atol=1e-6)


def test_after_libsvm_a_sparse_matrix_may_end_at_any_column():
    Path("t.svm").write_text("2 1:1\n3 2:1\n5 1:1 2:1\n4 1:2\n6 2:2\n")
    folder = fitted({"kind": "least_squares", "data": {"kind": "file", "path": "t.svm"}})
    assert_allclose(predict(folder, sparse.csr_array([[1, 10, 100]])), [32])
    assert_allclose(predict(folder, sparse.csr_array([[1], [2]])), [2, 4])


def test_columns_that_are_named_by_numbers_are_matched_by_name():
    frame = pd.DataFrame(X)
    folder = fitted(problem(X=frame[[2, 0, 1]], y=Y))
    assert_allclose(predict(folder, frame), LinearRegression(tol=0).fit(X, Y).predict(X), rtol=1e-7)


def test_a_file_without_a_header_is_predicted_with_or_without_its_target():
    np.savetxt("whole.txt", np.c_[Y, X])
    np.savetxt("features.txt", X)
    data = {"kind": "file", "path": "whole.txt", "target": 0, "intercept": True}
    folder = fitted({"kind": "least_squares", "data": data | {"standardize": True}})
    for path in "whole.txt", "features.txt":
        assert_allclose(predict(folder, path), LinearRegression(tol=0).fit(X, Y).predict(X), 1e-7)


def test_likely_slips_with_frames_are_named(caplog):
    frame = pd.DataFrame({"a": X[:, 0], "t": Y})
    Arrays(X=frame, y=frame["t"])
    Arrays(X=frame[["a"]], y=frame["t"].sort_values())
    assert "y is also the column 't' of X" in caplog.messages[0]
    assert "same row labels in another order" in caplog.messages[1]


def test_ids_assign_the_rows_and_are_never_a_feature():
    scenario = load_scenario(small(problem=problem(X=X, y=Y, agent=np.arange(90) % 5 * 1.0)))
    network = experiment().network
    objective = scenario.problem.build(network, 0, 0)
    overrides = ["problem.data.agent=null", "problem.data.split=sorted"]
    other = load_scenario(scenario, overrides).problem.build(network, 0, 0)
    assert objective.names == other.names == ["x0", "x1", "x2", "intercept"]
    assert_allclose(objective.make(3).gradient(np.zeros(4))[-1], -Y[3::5].sum())


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"y": Y}, "data.X: this key is missing"),
        ({"X": X}, "give either y, or the column"),
        ({"X": X, "y": Y[1:]}, "each of the 90 rows of X, not 89"),
        ({"X": X, "y": X}, "not 90 × 3"),
        ({"X": X[:, :, None], "y": Y}, r"shape \(90, 3, 1\)"),
        ({"X": [[1, 2], [3]], "y": [1, 2]}, "unequal length"),
        ({"X": X * 1j, "y": Y}, "complex"),
        ({"X": np.ma.masked_greater(X, 5000), "y": Y}, "column 'x0'.*missing"),
        ({"X": sparse.csr_array(X * [1, np.inf, 1]), "y": Y}, "column 'x1'.*infinite"),
        ({"X": X, "y": Y, "agent": np.arange(90) % 5 + 1}, "agent.*'5'"),
    ],
)
def test_mistakes_name_their_cause(keys, cause):
    with pytest.raises(InputError, match=cause):
        experiment(problem=problem(**keys))


def test_the_run_folder_keeps_the_arrays_as_they_were(monkeypatch):
    monkeypatch.setattr(inputs, "_LARGEST_COPY", 10)
    x = X.copy()
    data = Arrays(X=x, y=Y, standardize=True)
    x[:] = 0
    parts = {"network": Ring(agents=3), "algorithms": [Diffusion()], "faults": [Loss(p=0.2)]}
    run = agentnet.run(small(problem={"kind": "least_squares", "data": data}, rounds=9, **parts))
    Path(data.path).unlink()
    again = agentnet.run(inputs.restore(Path(shutil.move(run.path, "moved"))))
    assert_allclose(run.optimum, np.linalg.lstsq(StandardScaler().fit_transform(X), Y)[0])
    assert_array_equal(again["diffusion"].estimates, np.load("moved/diffusion/estimates.npy"))


def test_a_subclass_is_never_taken_for_its_built_in_class():
    class Rare(Loss):
        pass

    scenario = load_scenario(small(faults=[Rare(p=0.1)]))
    inputs.store(Path("run"), scenario)
    with pytest.raises(InputError, match="an object of your class Rare"):
        inputs.restore(Path("run"))
    with pytest.raises(InputError, match="an object of your class Rare"):
        inputs.portable(scenario)


def test_a_folder_of_the_first_release_predicts():
    folder = ROOT / "tests/compatibility/stored/finished"
    table = pd.read_csv(folder / "inputs/table.csv").dropna(subset=["a", "b", "y"])
    w = np.load(folder / "dgd/estimates.npy").mean(axis=0)
    expected = StandardScaler().fit_transform(table[["a", "b"]]) @ w
    assert_allclose(predict(folder / "dgd", table), expected)
    assert coefficients(folder / "dgd").index.tolist() == ["a", "b", "(offset)"]


def test_without_a_record_the_labels_come_from_the_copy_of_the_data():
    FRAME.assign(y=np.where(Y > 0, "up", "down")).drop(columns="region").to_csv(
        "t.csv", index=False
    )
    keys = problem("logistic", l2=0.01, path="t.csv", target="y")
    keys["data"]["kind"] = "file"
    folder = fitted(keys)
    expected = predict(folder, FRAME)
    (folder / "encoding.json").unlink()
    assert_array_equal(predict(folder, FRAME), expected)
    Path("run/inputs/t.csv").unlink()
    with pytest.raises(InputError, match=r"no copy of the data.*run its scenario again"):
        predict(folder, FRAME)


def test_digits_as_text_are_pointed_out_where_they_become_a_numeric_feature(caplog):
    codes = ["0150", "5003", "7010"]
    frame = pd.DataFrame({"zip": codes, "site": codes, "town": list("abc"), "price": codes})
    Arrays(X=frame.astype({"zip": "category"}), target="price", agent="site")
    assert not caplog.messages
    Arrays(X=frame, target="price", agent="site")
    (message,) = caplog.messages
    assert "'zip' of X holds digits as text" in message
