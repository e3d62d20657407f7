site_name: vcbpso_torch
site_description: Velocity-corrected binary particle swarm optimisation, batched on PyTorch
site_dir: out/site
hooks: [docs/site_pages.py]
exclude_docs: |
  *.py
  __pycache__/

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # a page loads nothing from elsewhere
  features: [navigation.sections, content.code.copy]

extra_css: [site.css]
extra:
  polyfills: [iframe-worker.js]

markdown_extensions:
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - offline  # so that the pages and the search work when they are opened from disk
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            merge_init_into_class: true
            separate_signature: true
            members_order: source
            docstring_section_style: list
            # Private members, what the library asks of its own classes, and what Optuna and scikit-learn call
            filters:
              - "!^_"
              - "!^(how_scored|compiled|heading|names_of_ones|stored_form|from_stored|results_record|sweep_identity|search_identity)$"
              - "!_for_checkpoints$"
              - "!^(varies_by_run|selection_design|source_columns|feature_ranking|assessment|with_rows|set_encoding)$"
              - "!^(of|of_table|lines|items|solution|stored|restored|table|encoding|choices|outline|refusal|to_json)$"
              - "!^(with_budget|without_code|unequal_evaluations|shared_split|caveats|scores_by)$"
              - "!^(count|value_at|index_of|points)$"
              - "!^(after_trial|infer_relative_search_space|sample_independent|sample_relative|get_metadata_routing)$"

nav:
  - Home: index.md
  - Getting started:
      - installation.md
      - tutorial.md
      - glossary.md
  - Methods:
      - algorithm.md
      - rules.md
      - hybrid.md
  - Using it:
      - interface.md
      - problems.md
      - sweeps.md
      - checkpoints.md
      - studies.md
      - comparing.md
      - features.md
      - datasets.md
      - models.md
      - tuning.md
      - files.md
      - exact.md
  - Notebooks:
      - notebooks/index.md
      - notebooks/1-getting-started.md
      - notebooks/2-inertia-sweep.md
      - notebooks/3-why-the-correction-works.md
      - notebooks/4-pruning-a-model.md
      - notebooks/5-your-own-update-rule.md
      - notebooks/6-selecting-features.md
  - How well it works:
      - performance.md
      - gpu.md
      - quality.md
      - reproduction.md
  - Reference:
      - reference/vcbpso_torch.md
      - reference/tuning.md
      - reference/plots.md
      - reference/command.md
  - The project:
      - upgrading.md
      - architecture.md
      - contributing.md
