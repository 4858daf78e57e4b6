task:
  kind: distillation
  copies: {state: file, path: good.csv}
