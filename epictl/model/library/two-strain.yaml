description: Two strains, where infection with one gives partial immunity to the other.
strata:
  # For I and J, the strain that they carry. For R, the one that they have had.
  strain: {labels: [old, new], of: [I, R, J]}
compartments: [S, I, R, J, M]
infected: [I, J]
unit: people
labels: {S: Susceptible, I: First infection, R: Immune to one strain, J: Second infection, M: Immune to both, N: Population}
parameters:
  beta: {default: {by: strain, values: [0.4, 0.55]}, min: 0, unit: 1/day, description: Transmission rate}
  gamma: {default: 1/5, min: 0, unit: 1/day, description: Recovery rate}
  cross: {default: 0.6, min: 0, max: 1, unit: share, description: Protection against the other strain}
  waning: {default: 0, min: 0, unit: 1/day, description: Rate of losing immunity}
derived:
  N: S + sum(I + R + J) + M
  force: beta*(I + J)/N
flows:
  infection: {from: S, to: I, rate: force*S}
  recovery: {from: I, to: R, rate: gamma*I}
  new_after_old: {from: "R[old]", to: "J[new]", rate: "(1 - cross)*force[new]*R[old]"}
  old_after_new: {from: "R[new]", to: "J[old]", rate: "(1 - cross)*force[old]*R[new]"}
  second_recovery: {from: J, to: M, rate: gamma*J}
  waning_one: {from: R, to: S, rate: waning*R}
  waning_both: {from: M, to: S, rate: waning*M}
