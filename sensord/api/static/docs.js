// The API page. Without `validatorUrl: null`, it would send the schema's address to a third party.

SwaggerUIBundle({ url: "openapi.json", dom_id: "#api", validatorUrl: null });
