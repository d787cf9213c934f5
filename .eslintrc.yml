# For ESLint 6, which Debian packages: `make lint` runs it.
root: true
extends: eslint:recommended
env: {browser: true, es6: true}
parserOptions: {ecmaVersion: 2022, sourceType: module}
rules:
  eqeqeq: [error, smart]
  no-implicit-globals: error
  no-var: error
  prefer-const: error
  max-len: [error, {code: 100}]
  require-atomic-updates: off  # it reports every assignment to a property after an await
