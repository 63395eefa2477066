# The objective's two kinds of convex term, each as a nonlinear expression or through a cone.

"Which terms are written as cones. A conic solver needs both; Ipopt takes no power cone."
struct Form
    exponential_cones::Bool
    power_cones::Bool
end

"x ln x, for a variable of at most `most`."
function x_log_x(x::VariableRef, most, form::Form)
    form.exponential_cones || return x * log(x)
    model = owner_model(x)
    entropy = @variable(model, start = 0.0)  # at most x ln(most / x)
    @constraint(model, [entropy, x, most] in MOI.ExponentialCone())
    return log(most) * x - entropy
end

"x^exponent, for a non-negative x and an exponent above 1."
function power(x::AffExpr, exponent, form::Form)
    form.power_cones || return NonlinearExpr(:^, Any[x, exponent])
    model = owner_model(x)
    bound = @variable(model, lower_bound = 0.0)
    @constraint(model, [bound, 1.0, x] in MOI.PowerCone(1 / exponent))
    return 1.0 * bound
end

"The sum of linear terms, of which there may be none."
total(terms) = foldl(add_to_expression!, terms; init = zero(AffExpr))

"The sum of any terms: one flat expression, which stays quadratic if they all are."
function total_nonlinear(terms)
    quadratic, others = zero(QuadExpr), Any[]
    for term in terms
        term isa NonlinearExpr ? push!(others, term) : add_to_expression!(quadratic, term)
    end
    return isempty(others) ? quadratic : NonlinearExpr(:+, push!(others, quadratic))
end
