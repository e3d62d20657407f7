"""Problems, exact solvers and file readers."""
