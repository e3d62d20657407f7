site_name: vcbpso_torch
site_description: Velocity-corrected binary particle swarm optimisation, batched on PyTorch
site_dir: out/site
use_directory_urls: false  # so that the site can be read straight from the disk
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

markdown_extensions:
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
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
              - "!^(of|of_table|lines|items|solution|stored|restored|table|encoding|choices|outline)$"
              - "!^(count|value_at|index_of|points)$"
              - "!^(after_trial|infer_relative_search_space|sample_independent|sample_relative|get_metadata_routing)$"

nav:
  - Home: index.md
  - Using it:
      - interface.md
      - problems.md
      - sweeps.md
      - checkpoints.md
      - studies.md
      - features.md
      - models.md
      - tuning.md
      - files.md
      - exact.md
      - notebooks/index.md
  - How well it works:
      - performance.md
      - gpu.md
      - quality.md
      - reproduction.md
  - Inside:
      - algorithm.md
      - architecture.md
  - Reference:
      - reference/vcbpso_torch.md
      - reference/tuning.md
      - reference/plots.md
      - reference/command.md
