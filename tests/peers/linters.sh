# The linters that tests/lint.sh runs.
install shellcheck
python_program ruff 0.17.8
python_program mypy 2.5.0
node eslint@9.39.1 @eslint/js@9.39.1 globals@17.15.1 typescript@7.1.2 prettier@3.10.3
