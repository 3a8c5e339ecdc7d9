version: "2"
run:
  build-tags: [diamwire_poison]
linters:
  default: standard
  enable: [copyloopvar, errorlint, misspell, nilerr, unconvert, wastedassign]
  settings:
    misspell:
      ignore-rules: [dialling, dialled]
  exclusions:
    presets: [std-error-handling]
formatters:
  enable: [gofmt]
