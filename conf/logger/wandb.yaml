wandb: true
project: paramhunt
entity: null
group: null  # null names a sweep's group after its folder
tags: []
mode: auto  # online when logged in, else offline
