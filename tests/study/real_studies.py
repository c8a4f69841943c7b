"""Studies on other countries' original files."""

DESIGN = {"weight": "fep", "stratum": "estrato", "psu": "upm"}

GHANA = {
    "format": 1,
    "areas": {
        "file": "FHcensus_district.dta",
        "area": ["region", "district"],
        "population": "pop",
        "direct": "dir_fgt0",
        "variance": "dir_fgt0_var",
        "indicator": "poverty_rate",
        "join": [{"file": "direct_glss7.dta", "area": "district"}],
    },
    "estimator": [
        {
            "name": "fh",
            "method": "fay_herriot",
            "covariates": ["noschooling", "aghouse", "depratio"],
            "factors": ["region"],
        }
    ],
}

COLOMBIA = {
    "format": 1,
    "areas": {
        "file": "statelevel_predictors_df_dam2.rds",
        "area": "dam2",
        "direct": "pobreza",
        "variance": "hat_var",
        "n_eff": "n_eff_FGV",
        "indicator": "poverty_rate",
        "join": [{"file": "base_FH_2018.rds", "area": "dam2"}],
    },
    "estimator": [
        {
            "name": "fh",
            "method": "fay_herriot",
            "covariates": ["anoest4", "hacinamiento", "piso_tierra", "alfabeta", "edad5"],
        }
    ],
}

DOMINICAN = {
    "format": 1,
    "survey": {
        "file": "encuestaDOM21N1.rds",
        "area": "dam2",
        **{role: f"_{column}" for role, column in DESIGN.items()},
        "derive": [
            {"name": "edad", "method": "classes", "column": "edad", "limits": [15, 30, 45, 65]},
            {"name": "anoest", "method": "classes", "column": "anoest", "limits": [1, 7, 13]},
            {"name": "area", "method": "yes_no", "column": "area_ee", "values": [1]},
        ],
        "recode": {"anoest": {"": 1}},
    },
    "target": {"column": "ingcorte", "poverty_line": "lp"},
    "areas": {"file": "statelevel_predictors_df_dam2.rds", "area": "dam2"},
    "census": {"file": "censo_mrp_dam2.rds", "area": "dam2", "count": "n", "recode": {"anoest": {"98": 1, "99": 1}}},
    "estimator": [
        {
            "name": "fh",
            "method": "fay_herriot",
            "covariates": ["hacinamiento", "tasa_desocupacion", "tiene_gas", "anoest4"],
        },
        {"name": "eb", "method": "census_eb", "factors": ["area", "sexo", "edad", "anoest"]},
    ],
}

MONTEVIDEO = {
    "format": 1,
    "survey": {"file": "encuestaURY19N_Montevideo.rds", "area": "segm", **DESIGN},
    "target": {"column": "ingcorte", "poverty_line": "lp"},
    "areas": {"file": "statelevel_predictors_segm.rds", "area": "segm"},
    "census": {"file": "censo_Montevideo.rds", "area": "segm", "count": "n", "area_shares": ["anoest"]},
    "estimator": [
        {"name": "direct", "method": "direct"},
        {"name": "fh", "method": "fay_herriot", "covariates": ["tasa_desocupacion", "share_anoest_4"]},
    ],
}

MONTEVIDEO_EB = {
    **MONTEVIDEO,
    "survey": {"file": "encuesta_Montevideo.rds", "area": "segm", "weight": "fep"},
    "census": {**MONTEVIDEO["census"], "recode": {"anoest": {"99": 98}}},
    "target": {"column": "ingreso", "poverty_line": "lp"},
    "estimator": [
        {
            "name": "eb",
            "method": "census_eb",
            "covariates": ["share_anoest_4"],
            "factors": ["sexo", "edad", "anoest", "etnia"],
        }
    ],
}
