description: Optimal quarantine and isolation in the world (Melo 2021, Fig. 7)
extends: seird-us
model: {unit: 100 million people}
parameters: {beta: 0.0119, mu: 0.4311, rho: 0.0223}  # as printed in the thesis
initial: {S: 77.91272494, E: 0.01171224, I: 0.00533134, R: 0.07023148, D: 0.00051585}
analyze: {disease_free: {S: 77.91272494}}
time: {start_date: 2020-04-13}
