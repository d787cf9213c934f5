version: 1
topology: topology.yaml
workload: workload.csv
scheme: [native, am]
capacity: [2, null]
plots: []
