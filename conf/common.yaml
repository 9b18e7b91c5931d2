seed: 0
search: null  # the one, two or three parameters in which a signal is sought, as [a,b]; null takes the simulator's
store: ${oc.env:PARAMHUNT_STORE,outputs/store}  # trained models, checkpoints and caches
threads: null  # null takes the cores that are free at the start, and shares them among side-by-side jobs

hydra:
  run:
    dir: outputs/${hydra.job.config_name}/${oc.env:PARAMHUNT_STAMP}
  sweep:
    dir: outputs/${hydra.job.config_name}/${oc.env:PARAMHUNT_STAMP}-sweep
    subdir: ${hydra.job.num}
  job:
    name: ${hydra.job.config_name}
    chdir: false
  callbacks:
    table:
      _target_: paramhunt.runs.sweep.Watcher
  job_logging:
    formatters:
      simple:
        format: "%(message)s"
    root:
      level: WARNING
    loggers:
      paramhunt:
        level: INFO
  help:
    template: |
      ${hydra.help.header}
      Choose with GROUP=OPTION:

      ${oc.env:PARAMHUNT_CHOICES}

      Change any key with KEY=VALUE; `--cfg job` lists the keys and their values.
      `--multirun KEY=A,B` runs a sweep, and `--config-dir DIR` adds your own configs.
