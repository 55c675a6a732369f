# The linters that tests/lint.sh runs.
install shellcheck
python_program ruff 0.17.8
node eslint@9.39.1 @eslint/js@9.39.1
