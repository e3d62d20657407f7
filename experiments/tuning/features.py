"""`FeatureSelector` beside all features and forward selection. Selection happens inside each outer fold."""

import numpy as np
import pandas as pd
from sklearn.feature_selection import SequentialFeatureSelector
from sklearn.model_selection import RepeatedStratifiedKFold, StratifiedKFold, cross_validate
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from vcbpso_torch.tuning import FeatureSelector

from ..common import data_folder, markdown_table


def main() -> None:
    model, inner = KNeighborsClassifier(algorithm="kd_tree"), StratifiedKFold(5, shuffle=True, random_state=0)
    selectors = {
        "All features": "passthrough",
        "`SequentialFeatureSelector`": SequentialFeatureSelector(model, tol=1e-6, cv=inner),
        "`FeatureSelector`": FeatureSelector(model, cv=inner, random_state=0),
        "`FeatureSelector`, `penalty=0.2`": FeatureSelector(model, cv=inner, penalty=0.2, random_state=0),
    }
    outer, columns = RepeatedStratifiedKFold(n_splits=5, n_repeats=2, random_state=0), {}
    for name in ("sonar", "ionosphere"):
        table = pd.read_csv(data_folder() / f"feature_selection/{name}.csv", header=None)
        features, labels = table.iloc[:, :-1].to_numpy(float), pd.factorize(table.iloc[:, -1])[0]
        columns[name.title()] = []
        for selector in selectors.values():
            pipeline = make_pipeline(StandardScaler(), selector, model)
            folds = cross_validate(pipeline, features, labels, cv=outer, return_estimator=True)
            accuracy, kept = (
                100 * folds["test_score"],
                np.mean([each[-1].n_features_in_ for each in folds["estimator"]]),
            )
            columns[name.title()].append(f"{accuracy.mean():.1f} ± {accuracy.std(ddof=1):.1f}, {kept:.0f} features")
    print(markdown_table(["Accuracy, %", *columns], zip(selectors, *columns.values(), strict=True)))


if __name__ == "__main__":
    main()
