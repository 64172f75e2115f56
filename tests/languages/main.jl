using Crfdr

A = [i + i * j % 7 for i in 1:6, j in 1:5]
problem = DenseObjective(X -> sum(hypot.(1, X - A)), (G, X) -> G .= (X - A) ./ hypot.(1, X - A), size(A))
println(round(crfdr(problem, 2).info.value; digits = 7))
