"""The names of Ipopt's options. They tell an option that newtonmodel merely lacks from a misspelt one."""

# A linear solver's own options, and any option as it applies to the restoration phase.
_FAMILIES = (
    "ma27_",
    "ma28_",
    "ma57_",
    "ma77_",
    "ma86_",
    "ma97_",
    "mumps_",
    "pardiso_",
    "pardisomkl_",
    "spral_",
    "wsmp_",
)
_RESTORATION = "resto."

_NAMES = """
    tol s_max max_iter max_wall_time max_cpu_time dual_inf_tol constr_viol_tol compl_inf_tol acceptable_tol
    acceptable_iter acceptable_dual_inf_tol acceptable_constr_viol_tol acceptable_compl_inf_tol
    acceptable_obj_change_tol diverging_iterates_tol mu_target

    print_level output_file file_print_level file_append print_user_options print_options_documentation
    print_timing_statistics print_options_mode print_advanced_options print_info_string inf_pr_output
    print_frequency_iter print_frequency_time option_file_name replace_bounds skip_finalize_solution_call
    timing_statistics sb outlev maxit wantsol halt_on_ampl_error suppress_all_output

    nlp_lower_bound_inf nlp_upper_bound_inf fixed_variable_treatment dependency_detector dependency_detection_with_rhs
    num_linear_variables jacobian_approximation gradient_approximation findiff_perturbation kappa_d bound_relax_factor
    honor_original_bounds check_derivatives_for_naninf grad_f_constant jac_c_constant jac_d_constant hessian_constant

    nlp_scaling_method obj_scaling_factor nlp_scaling_max_gradient nlp_scaling_obj_target_gradient
    nlp_scaling_constr_target_gradient nlp_scaling_min_value

    bound_push bound_frac slack_bound_push slack_bound_frac constr_mult_init_max bound_mult_init_val
    bound_mult_init_method least_square_init_primal least_square_init_duals

    warm_start_init_point warm_start_same_structure warm_start_bound_push warm_start_bound_frac
    warm_start_slack_bound_push warm_start_slack_bound_frac warm_start_mult_bound_push warm_start_mult_init_max
    warm_start_entire_iterate warm_start_target_mu

    mu_max_fact mu_max mu_min adaptive_mu_globalization adaptive_mu_kkterror_red_iters adaptive_mu_kkterror_red_fact
    filter_margin_fact filter_max_margin adaptive_mu_restore_previous_iterate adaptive_mu_monotone_init_factor
    adaptive_mu_kkt_norm_type adaptive_mu_safeguard_factor mu_strategy mu_oracle fixed_mu_oracle mu_init
    barrier_tol_factor mu_linear_decrease_factor mu_superlinear_decrease_power mu_allow_fast_monotone_decrease tau_min
    sigma_max sigma_min quality_function_norm_type quality_function_centrality quality_function_balancing_term
    quality_function_max_section_steps quality_function_section_sigma_tol quality_function_section_qf_tol

    line_search_method alpha_red_factor accept_every_trial_step accept_after_max_steps alpha_for_y alpha_for_y_tol
    tiny_step_tol tiny_step_y_tol watchdog_shortened_iter_trigger watchdog_trial_iter_max theta_max_fact theta_min_fact
    eta_phi delta s_phi s_theta gamma_phi gamma_theta alpha_min_frac max_soc kappa_soc obj_max_inc max_filter_resets
    filter_reset_trigger corrector_type skip_corr_if_neg_curv skip_corr_in_monotone_mode corrector_compl_avrg_red_fact
    soc_method nu_init nu_inc rho kappa_sigma recalc_y recalc_y_feas_tol slack_move constraint_violation_norm_type
    magic_steps

    chi_cup chi_hat chi_tilde delta_y_max epsilon_c eta_min eta_penalty fast_des_fact gamma_hat gamma_tilde kappa_x_dis
    kappa_y_dis min_alpha_primal mult_diverg_feasibility_tol mult_diverg_y_tol never_use_fact_cgpen_direction
    never_use_piecewise_penalty_ls pen_des_fact pen_init_fac pen_theta_max_fact penalty_init_max penalty_init_min
    penalty_max penalty_update_compl_tol penalty_update_infeasibility_tol piecewisepenalty_gamma_infeasi
    piecewisepenalty_gamma_obj theta_min vartheta

    linear_solver linear_system_scaling linear_scaling_on_demand hsllib pardisolib mehrotra_algorithm
    fast_step_computation min_refinement_steps max_refinement_steps residual_ratio_max residual_ratio_singular
    residual_improvement_factor neg_curv_test_tol neg_curv_test_reg max_hessian_perturbation min_hessian_perturbation
    perturb_inc_fact_first perturb_inc_fact perturb_dec_fact first_hessian_perturbation jacobian_regularization_value
    jacobian_regularization_exponent perturb_always_cd

    expect_infeasible_problem expect_infeasible_problem_ctol expect_infeasible_problem_ytol start_with_resto
    soft_resto_pderror_reduction_factor max_soft_resto_iters required_infeasibility_reduction max_resto_iter
    evaluate_orig_obj_at_resto_trial resto_penalty_parameter resto_proximity_weight bound_mult_reset_threshold
    constr_mult_reset_threshold resto_failure_feasibility_threshold

    hessian_approximation hessian_approximation_space limited_memory_aug_solver limited_memory_max_history
    limited_memory_update_type limited_memory_initialization limited_memory_init_val limited_memory_init_val_max
    limited_memory_init_val_min limited_memory_max_skipping limited_memory_special_for_resto

    derivative_test derivative_test_first_index derivative_test_perturbation derivative_test_tol
    derivative_test_print_all point_perturbation_radius
"""
IPOPT_NAMES = frozenset(_NAMES.split())

# Ipopt's values of options that we share, where we have no such value.
IPOPT_VALUES = {
    "linear_solver": ("ma27", "ma57", "ma77", "ma86", "ma97", "mumps", "pardiso", "pardisomkl", "spral", "wsmp"),
    "nlp_scaling_method": ("equilibration-based",),
    "derivative_test": ("none", "first-order", "second-order", "only-second-order"),
}


def is_ipopt_option(name: str) -> bool:
    name = name.removeprefix(_RESTORATION)
    return name in IPOPT_NAMES or name.startswith(_FAMILIES)
