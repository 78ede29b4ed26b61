format: 1
p_main: 0.01
p_checker: 0.002
kc: 1
netlist: any-active.bench
