# @package _global_
# A sweep as a SLURM job array. Needs the `slurm` extra, and a store that all nodes see.
defaults:
  - override /hydra/launcher: submitit_slurm

hydra:
  mode: MULTIRUN
  launcher:
    name: paramhunt
    partition: null
    cpus_per_task: 2
    gpus_per_node: ${paramhunt.gpus:${oc.select:trainer,null},${oc.select:hydra.runtime.choices.trainer,null}}
    mem_gb: 4
    timeout_min: 60
    signal_delay_s: 90
    max_num_timeout: 10  # requeue this often; a requeued training resumes from its last epoch
